# Snakemake applies this profile by itself, because it stands beside the Snakefile.
nolock: true # ksatlab keeps a lock of its own, which a kill cannot leave stuck
rerun-triggers: mtime # planning decides by content what is out of date
rerun-incomplete: true
drop-metadata: true
keep-going: true
scheduler: greedy
# All but the source cache, which lies in a home that a container or a compute node may not write to.
shared-fs-usage: [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
