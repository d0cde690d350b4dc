"""Weights: the form in which we save a model, and the import of other people's.

Our own models:

    saved.py           writes and reads a model folder
    architectures.py   builds a model from its name and settings
    difference.py      leaves out of a folder the tensors that equal a public backbone's
    drawn.py           draws a model's first weights from a seed
    shapes.py          checks weights against the shapes that a model needs
    shipped.py         finds a saved model, and names those that come with the package, in trained/
    legacy.py          reads the models of earlier releases, and writes ones that they can read

Other people's weights, in the order in which `load_pretrained` goes through them:

    pretrained.py      `load_pretrained`, which fits pretrained weights to a model
    download.py        finds a local copy of a path, a URL or "hf:OWNER/NAME"
    hub.py             fetches from the Hugging Face Hub
    import_weights.py  converts a published MANIQA or ViT to our layout
    export_weights.py  converts a MANIQA back
    tensor_files.py    reads safetensors, NumPy and PyTorch files; a new file format goes here
    layouts.py         translates other ViT layouts to timm's; a new layout goes here
    hub_config.py      reads what the JSON files beside a ViT say of it
    new_layers.py      initialises MANIQA's other layers on top of a pretrained ViT
"""
