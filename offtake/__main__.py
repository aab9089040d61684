from offtake.cli import main

main()
