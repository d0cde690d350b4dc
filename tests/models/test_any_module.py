"""Any ordinary Flax module trains, resumes, saves and scores as plain Flax would, or is refused at once."""

import json

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx, struct, traverse_util
from flax.core import FrozenDict
from PIL import Image

import listdec_jax as ld
from listdec_jax.experiment.training import check_training
from listdec_jax.models.base import DEVICES
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.storage import files
from listdec_jax.training.step import initial_state, make_train_step, shard
from listdec_jax.training.tasks import make_task
from listdec_jax.training.workdir.checkpoints import Checkpoints, DamagedCheckpoint
from listdec_jax.weights.saved import load_model, save_model
from tests.support import finished, flags

# The modules here use `.value` and `sow` in NNX, as those written for Colab's Flax do.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

WINDOWS = np.random.default_rng(0).integers([[[[90]]], [[[256]]]], size=(2, 32, 32, 3)).astype(np.uint8)


def colour(rgb):
    return rgb.mean((1, 2))


def ramp(key, shape, dtype=jnp.float32):
    """An initialiser that compiles far sooner than a random one."""
    return jnp.asarray(np.cos(np.arange(np.prod(shape))).reshape(shape), dtype)


def dense(features, **options):
    return nn.Dense(features, **{"kernel_init": ramp} | options)


def linear(inputs, outputs, rngs, **options):
    return nnx.Linear(inputs, outputs, rngs=rngs, **{"kernel_init": ramp} | options)


@struct.dataclass
class Tally:
    value: jax.Array
    count: jax.Array


class OddVariables(nn.Module):
    """Has variables of many types, in many containers, and reads them all."""

    @nn.compact
    def __call__(self, rgb, is_training):
        x = dense(3, param_dtype=jnp.bfloat16, kernel_init=nn.with_partitioning(ramp, (None, "model")))(
            colour(rgb)
        )
        x = dense(
            3, param_dtype=jnp.float16, kernel_init=nn.with_logical_partitioning(ramp, (None, "embed"))
        )(x)
        x = nn.SpectralNorm(dense(3))(x, update_stats=is_training)
        x = nn.WeightNorm(dense(3))(x)[:, self.param("order", lambda _: jnp.array([2, 0, 1]))]
        pair = self.param("pair", lambda _: (jnp.ones(3), [FrozenDict(shift=jnp.zeros(()))]))
        tally = self.variable("counter", "tally", lambda: Tally(jnp.zeros(()), jnp.zeros((), jnp.int32)))
        seen = self.variable("counter", "seen", lambda: False)
        self.variable("unused", "key", lambda: jax.random.key(3))
        self.variable("empty", "nothing", dict)
        self.sow("losses", "activity", jnp.mean(x**2))
        self.sow("losses", "last", x, reduce_fn=lambda _, new: new)
        if is_training:
            tally.value, seen.value = Tally(x.mean(), tally.value.count + 1), True
        return (x * pair[0]).sum(1) + pair[1][0]["shift"] + tally.value.value + tally.value.count * seen.value


class Block(nn.Module):
    train: bool

    @nn.compact
    def __call__(self, x, _=None):
        x = nn.BatchNorm(use_running_average=not self.train, momentum=0.5, axis_name=DEVICES)(dense(3)(x))
        return nn.Dropout(0.1, deterministic=not self.train, rng_collection="noise")(x), None


class Lifted(nn.Module):
    """Has its switch as a field, and its layers under Linen's transforms."""

    train: bool = True

    @nn.compact
    def __call__(self, rgb):
        lifting = {
            "variable_axes": {"params": 0, "batch_stats": 0},
            "split_rngs": {"params": True, "noise": True},
        }
        x, _ = nn.scan(nn.remat(Block), length=2, **lifting)(self.train, name="backbone")(colour(rgb), None)
        heads = nn.vmap(nn.Dense, in_axes=None, axis_size=2, **lifting)(1, kernel_init=ramp, name="head")
        return heads(x).mean(0)


class SwitchedByFlax(nn.Module):
    """Tells training from scoring by what it is allowed to do."""

    @nn.compact
    def __call__(self, rgb):
        x = nn.BatchNorm(not self.is_mutable_collection("batch_stats"), momentum=0.5)(colour(rgb))
        return dense(1)(nn.GroupNorm(1)(nn.Dropout(0.1)(x, deterministic=not self.has_rng("dropout"))))


class OddNNX(nnx.Module):
    def __init__(self, rngs, train=True):
        self.train = train
        self.backbone = nnx.Sequential(
            linear(3, 3, rngs, param_dtype=jnp.bfloat16), nnx.BatchNorm(3, momentum=0.5, rngs=rngs)
        )
        self.head = linear(3, 1, rngs, param_dtype=jnp.float16)
        self.order = nnx.Param(jnp.array([2, 0, 1]))
        self.pair = nnx.Param((jnp.ones(3), jnp.zeros(())))
        self.count, self.seen = nnx.Variable(0), nnx.BatchStat(jnp.array(False))
        self.last = nnx.Cache(jnp.zeros((1, 3)))
        self.rngs = rngs

    def __call__(self, rgb):
        x = nnx.remat(lambda part, x: part(x))(self.backbone, colour(rgb))[:, self.order.value]
        self.sow(nnx.Intermediate, "features", x)
        self.last.value = x
        if self.train:
            self.count.value, self.seen.value = self.count.value + 1, jnp.array(True)
            x += 0.1 * jax.random.normal(self.rngs.noise(), x.shape)
        gain, shift = self.pair.value
        return self.head(x * gain) + shift + self.count.value * self.seen.value


def task_of(network, **changes):
    config = ld.load_config("quickstart", {"model": network, **changes})
    config.model_options.window = 32
    return config, make_task(config)


def first_params(task):
    return jax.device_get(jax.jit(task.model.initial_params)(jax.random.key(0)))


def trained(task, folder, frozen=(), micro_batches=1):
    """Takes two steps, with a checkpoint between them. Returns the parameters before and after."""
    batch = task.example_batch(4)
    rng = np.random.default_rng(0)
    for name in ("candidate", "intact"):
        batch[name] = tuple(rng.integers(16, 236, plane.shape, np.uint8) for plane in batch[name])
    optimiser = optax.chain(optax.add_decayed_weights(0.1), optax.adam(1e-4))
    step = make_train_step(task.loss, optimiser, frozen=frozen)
    start = first_params(task)
    state = jax.device_get(initial_state(start, optimiser, frozen=frozen))
    checkpoints = Checkpoints.latest(files.resolve(folder))
    checkpoints.save(1, jax.device_get(step(state, shard(batch, micro_batches))[0]), {"history": []})
    state, _ = step(checkpoints.restore(1, state)[0], shard(batch, micro_batches))
    return start, jax.device_get(state["params"])


def flat(params):
    return traverse_util.flatten_dict(params["variables"], sep="/")


def put(tree, saved):
    """Replaces the leaves of a tree of Flax's by the saved arrays whose names spell their paths."""

    def leaf(path, own):
        name = jax.tree_util.keystr(path, simple=True, separator="/")
        array = saved.get(name, saved.get(name.replace("/value", "")))
        is_key = jnp.issubdtype(jnp.asarray(own).dtype, jax.dtypes.prng_key)
        return own if is_key else jnp.asarray(array, jnp.result_type(own))

    return jax.tree.map_with_path(leaf, tree)


def in_plain_flax(network, saved, fields, arguments):
    def scores(rgb):
        if issubclass(network, nn.Module):
            module = network(**fields)
            return module.apply(
                put(module.init(jax.random.key(0), rgb, **arguments), saved), rgb, **arguments
            )
        module = network(nnx.Rngs(0), **fields)
        _, _, params, state = nnx.split(module, nnx.RngState, nnx.Param, ...)
        nnx.update(module, *put({"params": params, "state": state}, saved).values())
        module.eval()
        return module(rgb)

    return np.ravel(jax.jit(scores)(WINDOWS / np.float32(255)))


@pytest.mark.parametrize(
    ("network", "fields", "arguments", "expected", "version"),
    [
        (OddVariables, {}, {"is_training": False}, {"counter/tally/count": 2, "counter/seen": True}, 5),
        (Lifted, {"train": False}, {}, {}, 4),
        (SwitchedByFlax, {}, {}, {}, 4),
        (OddNNX, {"train": False}, {}, {"state/count": 2, "state/seen": True}, 5),
    ],
)
def test_a_module_trains_resumes_and_scores_as_in_plain_flax(
    network, fields, arguments, expected, version, tmp_path
):
    config, task = task_of(network)
    task.check()
    start, params = trained(task, tmp_path, micro_batches=2 if expected else 1)
    before, after = flat(start), flat(params)
    assert {name: after[name] for name in expected} == expected
    for name in after:
        assert (after[name].shape, after[name].dtype) == (before[name].shape, before[name].dtype)
        if name.endswith(("kernel", "mean")):  # even in 16 bits, and by a step that they cannot hold
            assert np.isfinite(after[name]).all() and (after[name] != before[name]).all(), name
    assert after.get("params/order", np.array([2, 0, 1])).tolist() == [2, 0, 1]

    save_model(tmp_path / "model", task.model, params)
    assert json.loads((tmp_path / "model" / "model.json").read_text())["format_version"] == version
    scores = ld.load_scorer(tmp_path / "model", network=network).score(list(WINDOWS))
    np.testing.assert_allclose(scores, in_plain_flax(network, after, fields, arguments), rtol=1e-4, atol=1e-5)
    config.train.init = str(tmp_path / "model")
    assert jax.tree.all(jax.tree.map(np.array_equal, task.initial_params(config), params))


class Parts(nn.Module):
    @nn.compact
    def __call__(self, rgb, train):
        block = nn.jit(Block)
        x, _ = block(train, name="backbone")(colour(rgb))
        return dense(1)(nn.BatchNorm(not train, name="norm")(x) + block(train, name="twin")(x)[0])


class BackboneNNX(nnx.Module):
    def __init__(self, rngs):
        self.layers = nnx.Sequential(linear(3, 3, rngs))
        self.norm = nnx.BatchNorm(3, rngs=rngs)

    def __call__(self, x, train):
        return self.norm(self.layers(x), use_running_average=not train)


class PartsNNX(nnx.Module):
    def __init__(self, rngs):
        self.backbone, self.norm = BackboneNNX(rngs), nnx.BatchNorm(3, rngs=rngs)

    def __call__(self, rgb, train):
        return self.norm(self.backbone(colour(rgb), train)).sum(1)


@pytest.mark.parametrize(("network", "part"), [(Parts, "backbone"), (PartsNNX, "variables/params/backbone")])
def test_a_frozen_part_keeps_its_averages_and_normalises_by_them(network, part, tmp_path):
    _, task = task_of(network, **{"train.freeze": (part,)})
    before, after = map(flat, trained(task, tmp_path, frozen=(part,)))
    moved = {name for name in before if not np.array_equal(before[name], after[name])}
    assert not any("backbone" in name for name in moved)
    assert all(name in moved for name in before if name.endswith("mean") and "backbone" not in name)
    # By the batch's own statistics, the backbone's features would have a mean of 0.
    (mean,) = (after[name] for name in moved if name.endswith("/norm/mean"))
    assert np.abs(mean).max() > 0.003


@pytest.mark.parametrize(
    ("part", "hint"),
    [("BatchNorm_0", r"did you mean \w+/BatchNorm_0"), ("xyz", "it has Dense_0, backbone, norm, twin")],
)
def test_a_wrong_part_is_refused_with_the_path_that_works(part, hint):
    with pytest.raises(ld.InputError, match=hint):
        check_training(task_of(Parts, **{"train.freeze": (part,)})[0])


class Faulty(nn.Module):
    fault: str

    @nn.compact
    def __call__(self, rgb, train):
        x = colour(rgb)
        match self.fault:
            case "batch norm":
                x = nn.BatchNorm(use_running_average=False)(x)
            case "by hand":
                x -= x.mean(0)
            case "dropout":
                x = nn.Dropout(0.5, deterministic=False)(x)
            case "growing":
                mean = self.variable("averages", "mean", jnp.zeros, ())
                if train:
                    mean.value = x.mean(0)
                x -= mean.value
            case "behind a ReLU":
                return nn.relu(-nn.Dense(1)(x - x.mean(0) + 9))  # which is shut in the first draw
            case "no weights":
                return x.sum(1)
        return dense(1, kernel_init=nn.initializers.zeros)(x)


class Noisy(nnx.Module):
    def __init__(self, rngs):
        self.head, self.rngs = linear(3, 1, rngs), rngs

    def __call__(self, rgb):
        return self.head(colour(rgb) + 0.1 * jax.random.normal(self.rngs(), (3,)))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("batch norm", "depends on the rest of its batch.*BatchNorm"),
        ("by hand", "depends on the rest of its batch"),
        ("behind a ReLU", "depends on the rest of its batch"),
        ("dropout", "draws random numbers when it scores"),
        ("growing", r"changes its variable averages/mean from float32\(\) to float32\(3,\)"),
        ("no weights", "no weights to train"),
        (None, "draws random numbers when it scores"),
    ],
)
def test_an_unsound_module_is_refused(fault, cause):
    _, task = task_of(Faulty, **{"model_options.fault": fault}) if fault else task_of(Noisy)
    with pytest.raises(ld.InputError, match=cause):
        task.check()


def save_as_released(folder, model, params):
    save_model(folder, model, params)
    description = json.loads((folder / "model.json").read_text())
    del description["code"]
    (folder / "model.json").write_text(json.dumps(description))


def test_an_unsound_model_of_an_earlier_release_is_refused(tmp_path):
    _, task = task_of(Faulty, **{"model_options.fault": "by hand"})
    save_as_released(tmp_path, task.model, jax.tree.map(np.ones_like, first_params(task)))
    with pytest.raises(ld.InputError, match="depends on the rest of its batch"):
        ld.load_scorer(tmp_path, network=Faulty)


class Shuffled(nnx.Module):
    def __init__(self, rngs):
        self.order = nnx.Variable(jax.random.randint(rngs(), (8,), 0, 3))
        self.head = linear(8, 1, rngs)

    def __call__(self, rgb):
        return self.head(colour(rgb)[:, self.order.value])


def test_an_nnx_run_whose_integers_were_not_saved_scores_as_it_did_and_resumes(tmp_path):
    _, task = task_of(Shuffled)
    params = first_params(task)
    released = {"variables": {"params": params["variables"]["params"]}}
    save_as_released(tmp_path, task.model, released)
    expected = np.ravel(jax.jit(lambda rgb: Shuffled(nnx.Rngs(0))(rgb))(WINDOWS / 255))
    for weights in (load_model(tmp_path, network=Shuffled)[1], released):
        np.testing.assert_allclose(
            WindowScorer(task.model, weights).score(list(WINDOWS)), expected, atol=1e-5
        )
    checkpoints = Checkpoints.latest(files.resolve(tmp_path))
    checkpoints.save(1, {"params": released}, {"history": []})
    assert flat(checkpoints.restore(1, {"params": params})[0]["params"]).keys() == flat(released).keys()


def test_a_checkpoint_whose_names_were_not_split_at_their_slashes_resumes(tmp_path):
    def state(variables):
        params = {"variables": {"batch_stats": variables}}
        return jax.device_get(initial_state(params, optax.adam(1.0)))

    checkpoints = Checkpoints.latest(files.resolve(tmp_path))
    checkpoints.save(1, state({"kernel/u": np.float32([3, 4])}), {"history": []})
    restored, _ = checkpoints.restore(1, state({"kernel": {"u": np.zeros(2, np.float32)}}))
    assert jax.tree.all(jax.tree.map(np.array_equal, restored, state({"kernel": {"u": np.float32([3, 4])}})))
    with pytest.raises(DamagedCheckpoint, match=r"missing key .*kernel/v"):
        checkpoints.restore(1, state({"kernel": {"v": np.zeros(2, np.float32)}}))


@pytest.mark.slow
def test_such_a_module_trains_resumes_and_ranks_from_the_command_line(config, python, tmp_path):
    network = f"{__name__}:OddVariables"
    config.model, config.model_options = network, {"window": 32}
    for config.train.steps in (2, 4):
        finished(
            python("-m", "listdec_jax.main", "train", *flags(config), f"--workdir={tmp_path}", devices=2)
        )
    images = [tmp_path / "a.png", tmp_path / "b.png"]
    for path, window in zip(images, WINDOWS):
        Image.fromarray(window).save(path)
    ranked = python(
        "-m", "listdec_jax.main", "rank", *images, f"--model={tmp_path}", f"--network={network}", "--json"
    )
    scores = [candidate["score"] for candidate in json.loads(finished(ranked))["candidates"]]
    saved = flat(load_model(tmp_path / "model", network=OddVariables)[1])
    assert saved["counter/tally/count"] in (2, 4)
    np.testing.assert_allclose(
        scores, in_plain_flax(OddVariables, saved, {}, {"is_training": False}), atol=0.01
    )
