from rolekeeper.cli import main

main()
