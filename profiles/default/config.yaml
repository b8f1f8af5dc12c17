# Snakemake applies this profile by itself, because it stands beside the Snakefile.
nolock: true # ksatlab keeps a lock of its own, which a kill cannot leave stuck
rerun-triggers: mtime # planning decides by content what is out of date
rerun-incomplete: true
drop-metadata: true
keep-going: true
scheduler: greedy
