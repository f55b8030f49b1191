"""What a call needs in order to run: checks, blocks, devices, compiled programs and limits."""
