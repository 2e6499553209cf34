from armctl.cli import main

main()
