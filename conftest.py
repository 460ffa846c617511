import os

# A bar that appears after two seconds would make what a notebook prints depend on the machine.
os.environ["TWISTVIZ_PROGRESS"] = "0"
