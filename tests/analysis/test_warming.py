import subprocess
import sys

SCRIPT = """
import threading
from statecast.analysis import warming

release, fed = threading.Event(), []
warming.is_cached = lambda step: release.is_set()
warming._feed_a_child = lambda examples, offline: (fed.extend(examples), release.wait(60))

warming.warm_up(patience=0.2)
stepper = warming._example("local_level:0").stepper()
assert "local_level:0" in fed and not stepper.engine.step.signatures
threading.Timer(0.3, release.set).start()
warming.wait_for(stepper)
assert release.is_set() and stepper.engine.step.signatures
"""


def test_a_slow_compiler_delays_only_the_models_that_need_it():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=120)
