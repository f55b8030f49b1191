"""`python -m holojax`."""

import sys

from holojax.cli.main import main

sys.exit(main())
