import sys

from pdmcts.cli.main import main

sys.exit(main())
