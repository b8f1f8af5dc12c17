# The rules only; the logic is in the package. `ksatlab run` starts this for you. docs/snakemake.md shows how to
# import it into a workflow of your own, or:
#     snakemake --cores 2 [TARGET...] [--config study=FILE out=DIR scale=paper]
#
# Planning withdraws the stamp of each step that is out of date. Runs and checkpoints are no
# rule's output, because Snakemake deletes the outputs of a job that fails.
from ksatlab.base.version import require_supported_packages

require_supported_packages()  # The next import may fail without them.

from ksatlab.runner.control.workflow import StudyWorkflow

flow = StudyWorkflow(config, workflow)


rule all:
    input:
        flow.path("_ensembles/.generate.stamp"),
        flow.path("report.html"),
        flow.path(".report.stamp"),
        flow.stamps("gather"),
        flow.stamps("analyse"),


# In a module, planning waits here for the user's rules that make the study file, its formulas or its solvers.
checkpoint await_inputs:
    input:
        flow.made_by_other_rules,
    output:
        touch(flow.path("_work/await-{stage,study|inputs}")),


# --lint asks each rule below for a conda environment or a container. None has one: a step must run in the very
# installation that planned it, whose solvers' revisions are in the keys of the runs.
rule generate:
    input:
        ancient(flow.planned),
    output:
        stamp=flow.path("_ensembles/.generate.stamp"),
    log:
        flow.path("_logs/generate.log"),
    localrule: flow.generates_here
    resources:
        **flow.resources("generate"),
    params:
        step=flow.step("generate"),
    shell:
        "({params.step}) 2> {log:q}"


rule solve:
    input:
        ensembles=flow.path("_ensembles/.generate.stamp"),
    output:
        done=touch(flow.path("_work/jobs/{job}.done")),
    log:
        flow.path("_logs/solve-{job}.log"),
    localrule: flow.is_in_job  # or Snakemake would start itself once more there, without SLURM's variables
    threads: flow.threads
    resources:
        **flow.resources("solve"),
    params:
        step=flow.step("solve"),
    shell:
        "({params.step}) 2> {log:q}"


rule gather:
    input:
        solved=flow.solved,
    output:
        runs=flow.path("{experiment,[^/]+}/runs.h5"),
        stamp=flow.path("{experiment,[^/]+}/.gather.stamp"),
    log:
        flow.path("_logs/gather-{experiment}.log"),
    localrule: True
    params:
        step=flow.step("gather"),
    shell:
        "({params.step}) 2> {log:q}"


rule analyse:
    input:
        runs=flow.path("{experiment}/runs.h5"),
        gathered=flow.path("{experiment}/.gather.stamp"),
        others=flow.also_read,
    output:
        stamp=flow.path("{experiment,[^/]+}/.analyse.stamp"),
    log:
        flow.path("_logs/analyse-{experiment}.log"),
    localrule: True
    threads: flow.drawing_threads
    params:
        step=flow.step("analyse"),
    shell:
        "({params.step} {threads}) 2> {log:q}"


# Which tables and figures there are depends on the runs, so `analyse` writes them and these two rules check that they exist.
# `figure` also draws those that the report leaves out.
rule table:
    input:
        analysed=flow.path("{experiment}/.analyse.stamp"),
    output:
        file=update(flow.path("{experiment,[^/]+}/tables/{name,[^/]+}")),
    log:
        flow.path("_logs/tables/{experiment}/{name}.log"),
    localrule: True
    params:
        step=flow.step("table"),
    shell:
        "({params.step}) 2> {log:q}"


rule figure:
    input:
        analysed=flow.path("{experiment}/.analyse.stamp"),
    output:
        file=report(update(flow.path("{experiment,[^/]+}/figures/{name,[^/]+}")), category="{experiment}"),
    log:
        flow.path("_logs/figures/{experiment}/{name}.log"),
    localrule: True
    params:
        step=flow.step("figure"),
    shell:
        "({params.step}) 2> {log:q}"


rule report:
    input:
        analysed=flow.stamps("analyse"),
        figures=flow.figures,
    output:
        page=flow.path("report.html"),
        stamp=flow.path(".report.stamp"),
    log:
        flow.path("_logs/report.log"),
    localrule: True
    params:
        step=flow.step("report"),
    shell:
        "({params.step}) 2> {log:q}"


onsuccess:
    flow.conclude()
