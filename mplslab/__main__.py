from mplslab.cli import main

main()
