from bayestc.cli import main

main()
