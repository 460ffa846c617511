from twistviz.cli import main

raise SystemExit(main())
