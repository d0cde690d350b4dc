"""What a run keeps in its workdir.

saving       Decides what to save, and saves it in the background.
checkpoints  Reads and writes Orbax checkpoints.
recovery     Resumes, and makes lost files again.
run_record   Reads and writes `run.json`.
legacy       What only the workdirs of earlier releases need.
"""
