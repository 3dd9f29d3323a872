"""Serves the decay by the real `umbridge` package, on a loopback socket that it inherits.

Each evaluation adds a line to the file that is named second.
"""

import functools
import os
import socket
import sys
import threading
from pathlib import Path

import numpy as np
import umbridge
from aiohttp import web

from tests.curve import curve

LOG, COUNTING = Path(sys.argv[2]), threading.Lock()


class Decay(umbridge.Model):
    def get_input_sizes(self, config):
        return config.get("inputs", [2])

    def get_output_sizes(self, config):
        return [10, 30] if config.get("halves") else [40]

    def supports_evaluate(self):
        return self.name == "decay"

    def __call__(self, parameters, config):
        slow = np.concatenate(parameters)
        with COUNTING:  # or two calls at once could both miss the count at which it dies
            with LOG.open("a") as log:
                print(parameters, file=log)
            if len(LOG.read_text().splitlines()) == config.get("dies_at"):
                os._exit(1)
        if slow[1] > config.get("edge", np.inf):
            if config["beyond"] == "hang":
                threading.Event().wait()
            if config["beyond"] == "raise":
                raise ValueError("too fast")
            return [[np.nan] * (40 if config["beyond"] == "nan" else 3)]
        output = (config.get("scale", 1) * curve(slow)).tolist()
        return [output[:10], output[10:]] if config.get("halves") else [output]


run_app = functools.partial(web.run_app, sock=socket.socket(fileno=int(sys.argv[1])), print=None)
web.run_app = lambda app, port: run_app(app)  # which would listen on every interface
umbridge.serve_models([Decay("decay"), Decay("gradients")], max_workers=32)
