"""What people read. Nothing here touches a file.

progress  Progress bars and warnings.
tables    Tables as text, Markdown, CSV and LaTeX.
plots     Score maps and figures as pictures.
figure    The figure that a user gets, which shows in a notebook.
"""
