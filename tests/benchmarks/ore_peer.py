"""Runs Open Source Risk Engine on the input files in the working folder, and prints the seconds taken.

It is a script of its own, as the engine may be installed in another environment.
"""

import time

import ORE

if __name__ == "__main__":
    start = time.perf_counter()
    parameters = ORE.Parameters()
    parameters.fromFile("ore.xml")
    app = ORE.OREApp(parameters)
    app.run()
    print(time.perf_counter() - start)
