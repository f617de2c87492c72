from poolwise.cli import main

main()
