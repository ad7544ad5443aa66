from codedcast_cli.main import main

main()
