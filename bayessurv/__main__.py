from bayessurv.cli import main

main()
