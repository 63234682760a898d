"""python -m pyomo_epi"""

from pyomo_epi.cli.main import main

if __name__ == "__main__":
    main()
