# The rules only; the logic is in the package. `ksatlab run` starts this for you, or:
#     snakemake --cores 2 [--config study=FILE out=DIR scale=paper]
#
# Planning removes the markers under _work/done whose step is out of date. Runs and checkpoints are no
# rule's output, because Snakemake deletes the outputs of a job that fails.
from ksatlab.runner.control.workflow import Flow

flow = Flow(config, workflow)


workdir: flow.layout.root


rule all:
    input:
        "_work/done/generate",
        "_work/done/report",
        expand("_work/done/{step}-{experiment}", step=["gather", "analyse"], experiment=flow.experiments),


rule generate:
    output:
        done=touch("_work/done/generate"),
    log:
        "_logs/generate.log",
    localrule: not flow.agenda.generation
    resources:
        **flow.agenda.generation,
    shell:
        "{flow.step:q} generate 2> {log:q}"


rule solve:
    input:
        ensembles=rules.generate.output.done,
    output:
        done=touch("_work/done/solve-{job}"),
    log:
        "_logs/solve-{job}.log",
    threads: flow.threads
    resources:
        **flow.resources(),
    params:
        launcher=flow.launcher,
    shell:
        "{params.launcher} {flow.step:q} solve {wildcards.job:q} 2> {log:q}"


rule gather:
    input:
        solved=flow.solved,
    output:
        runs="{experiment}/runs.h5",
        done=touch("_work/done/gather-{experiment}"),
    log:
        "_logs/gather-{experiment}.log",
    localrule: True
    shell:
        "{flow.step:q} gather {wildcards.experiment:q} 2> {log:q}"


rule analyse:
    input:
        runs=rules.gather.output.runs,
    output:
        done=touch("_work/done/analyse-{experiment}"),
    log:
        "_logs/analyse-{experiment}.log",
    localrule: True
    shell:
        "{flow.step:q} analyse {wildcards.experiment:q} 2> {log:q}"


rule report:
    input:
        analysed=expand(rules.analyse.output.done, experiment=flow.experiments),
    output:
        page="report.html",
        done=touch("_work/done/report"),
    log:
        "_logs/report.log",
    localrule: True
    shell:
        "{flow.step:q} report 2> {log:q}"


onsuccess:
    flow.conclude()
