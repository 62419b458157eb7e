from clampkit.cli.main import main

main()
