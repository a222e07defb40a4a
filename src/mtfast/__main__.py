from mtfast.cli import launch

raise SystemExit(launch())
