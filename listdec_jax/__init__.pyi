# The package's public names. lazy-loader reads this file at run time, and takes only relative imports.

from . import monitor as monitor
from .config.defaults import default_config as default_config
from .config.load import load_config as load_config
from .data.super_patches import SuperPatches as SuperPatches
from .decoding.decoder import decode_frame as decode_frame
from .errors import InputError as InputError
from .evaluation.compare.methods import compare as compare
from .evaluation.sweep import Sweep as Sweep
from .experiment.benchmark import benchmark as benchmark
from .experiment.explain import explain as explain
from .experiment.iqa import compare_metrics as compare_metrics
from .experiment.job import train_and_evaluate as train_and_evaluate
from .experiment.planning.estimate import estimate as estimate
from .link.transmit import transmit as transmit
from .ops.colour import to_rgb as to_rgb
from .repair.receiver import repair_capture as repair_capture
from .repair.select import select as select
from .scoring.load import load_scorer as load_scorer
from .video.frame import Frame as Frame
from .video.read import read_frames as read_frames
from .video.samples import sample_clip as sample_clip
from .weights.pretrained import load_pretrained as load_pretrained

__version__: str
