from tollwise.cli.app import main

main()
