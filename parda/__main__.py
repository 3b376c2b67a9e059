from parda.cli import main

main()
