"""Monte-Carlo studies: schemes, batches over devices, sweeps, stored results and figures."""
