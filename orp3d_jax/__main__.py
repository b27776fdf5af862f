import sys

from orp3d_jax.cli.main import main

sys.exit(main())
