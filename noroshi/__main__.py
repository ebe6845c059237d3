from noroshi.appliance.cli import main

main()
