from qfast.cli.main import main

raise SystemExit(main())
