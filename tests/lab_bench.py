"""The page's state without a browser. A test plays the solver's part, one task at a time."""

from jmgtlab.app.state.address import Address
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.workers.pool import Task
from jmgtlab.errors import JmgtlabError, NoSteadyState

SMALL_TONE = "?preset=tone&frequency=5e5&q=6&h=0.0025"


class Bench:
    """A pool that solves nothing until it is told to, with a lab that has opened an address."""

    size, warm = 2, True

    def __init__(self, address=SMALL_TONE):
        self.tasks, self.lab = [], Lab(self)
        self.address = Address(self.lab)
        self.tab, complaints = self.address.read(address)
        assert complaints == []
        self.lab.apply_settings()
        self.sync()

    def submit(self, job, page):
        self.tasks.append(Task(job, page))
        return self.tasks[-1]

    def sync(self):
        self.lab.catch_up()
        self.lab.queue.want(self.lab.jobs())

    def turn(self, name, value):
        self.lab.settings.turn(name, value)
        self.lab.apply_settings()
        self.sync()

    def finish(self):
        task = self.tasks[-1]
        try:
            task.result = task.job.run()
        except JmgtlabError as error:
            task.is_unsteady, task.error = isinstance(error, NoSteadyState), str(error)
        self.sync()

    def finish_all(self):
        while not self.tasks[-1].settled:
            self.finish()
