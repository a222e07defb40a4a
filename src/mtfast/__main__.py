from mtfast.cli import main

raise SystemExit(main())
