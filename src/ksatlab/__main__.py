from ksatlab.cli.main import main

main()
