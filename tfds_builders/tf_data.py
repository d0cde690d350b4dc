"""Reads an ArrayRecord build as a `tf.data.Dataset`. TensorFlow is imported only here, and on use."""

from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core import example_parser

from listdec_jax.errors import InputError


def from_array_record(builder: Any, split: Any, decoders: Any, options: Any, shuffle: bool) -> Any:
    """Returns the decoded examples of a split, as TFDS gives those of a TFRecord build."""
    import tensorflow as tf

    if options.add_tfds_id:
        raise InputError('add_tfds_id needs a build with file_format="tfrecord"')
    features = builder.info.features
    if isinstance(decoders, tfds.decode.PartialDecoding):
        features = decoders.extract_features(features)
        decoders = decoders.decoders
    parser = example_parser.ExampleParser(features.get_serialized_info())
    records = builder.as_data_source(split, deserialize_method=tfds.decode.DeserializeMethod.RAW_BYTES)

    def read_example(index: Any) -> Any:
        record = tf.numpy_function(lambda i: np.array(records[int(i)], object), [index], tf.string)
        parsed = parser.parse_example(tf.ensure_shape(record, ()))
        return features.decode_example(parsed, decoders=decoders)

    indices = tf.data.Dataset.range(len(records))
    if context := options.input_context:
        indices = indices.shard(context.num_input_pipelines, context.input_pipeline_id)
    if shuffle:
        indices = indices.shuffle(
            len(records), options.shuffle_seed, options.shuffle_reshuffle_each_iteration
        )
    return indices.map(read_example)
