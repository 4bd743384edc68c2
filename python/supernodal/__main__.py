"""``python -m supernodal``, which runs a program with our solver in SciPy's place."""

from ._compat.launch import main

if __name__ == "__main__":
    main()
