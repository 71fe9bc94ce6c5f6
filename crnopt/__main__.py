from crnopt.cli import main

main()
