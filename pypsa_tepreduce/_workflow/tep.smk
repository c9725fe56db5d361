# Rules for pypsa-tepreduce. Include this file, and give the paths under `tep_reduce` in the configuration.
import csv
import itertools
import json
import os
import shutil
import sys

TEP = config["tep_reduce"]
TEP_OPTIONS = TEP.get("options", {})
TEP_FILES = [
    path
    for path in (
        TEP_OPTIONS.get("candidates"),
        (TEP_OPTIONS.get("rules") or {}).get("land"),
        (TEP_OPTIONS.get("rules") or {}).get("costs"),
        (TEP_OPTIONS.get("extra_functionality") or "").rpartition(":")[0],
    )
    if path
]
TEP_HORIZON = (TEP.get("pathway") or {}).get("wildcard", "planning_horizons")
TEP_PYTHON = TEP.get("python", sys.executable)
# The options go through a file in the working directory, from which their relative paths start.
TEP_COMMAND = (
    "options=$(mktemp ./.tep-options.XXXXXX); trap 'rm -f \"$options\"' EXIT; "
    "printf %s {params.options:q} > \"$options\"; "
    "OPENBLAS_NUM_THREADS={threads} OMP_NUM_THREADS={threads} "
    "{params.python:q} -m pypsa_tepreduce {params.command} {input.network:q} "
    "--config \"$options\" -o {output[0]:q} > {log:q} 2>&1"
)


def tep_options(wildcards):
    """Only the rule's own wildcards are filled in, since JSON has braces too."""
    text = json.dumps(TEP_OPTIONS, default=str)
    for name, value in wildcards.items():
        text = text.replace("{" + name + "}", json.dumps(str(value))[1:-1])
    return text


if TEP.get("network"):

    rule tep_reduce:
        input:
            network=TEP["network"],
            files=TEP_FILES,
        output:
            TEP["reduced"],
        params:
            command="reduce",
            options=tep_options,
            python=TEP_PYTHON,
        log:
            TEP["log"] + "_reduce.log",
        threads: TEP.get("threads", 2)
        resources:
            mem_mb=TEP.get("mem_mb", 8000),
            runtime=TEP.get("runtime", 60),
        shell:
            TEP_COMMAND


    if TEP.get("plan"):

        use rule tep_reduce as tep_plan with:
            output:
                TEP["plan"],
            params:
                command="plan",
                options=tep_options,
                python=TEP_PYTHON,
            log:
                TEP["log"] + "_plan.log",


    rule tep_report:
        input:
            solved=TEP["solved"],
            reduced=TEP["reduced"],  # PyPSA-Eur's solve rule replaces n.meta, and with it the reduction's record
        output:
            TEP["report"],
        params:
            python=TEP_PYTHON,
        log:
            TEP["log"] + "_report.log",
        threads: 1
        resources:
            mem_mb=TEP.get("mem_mb", 8000),
            runtime=10,
        shell:
            "{params.python:q} -m pypsa_tepreduce report {input.solved:q} --reduced {input.reduced:q} "
            "-o {output:q} > {log:q} 2>&1"

    if TEP.get("built"):

        use rule tep_report as tep_built with:
            output:
                TEP["built"],
            log:
                TEP["log"] + "_built.log",


def tep_previous(path):
    """That path in the horizon before the rule's own."""

    def previous(wildcards):
        horizons = [str(year) for year in TEP["pathway"]["horizons"]]
        place = horizons.index(wildcards[TEP_HORIZON])
        return path.format(**{**dict(wildcards.items()), TEP_HORIZON: horizons[place - 1]}) if place else []

    return previous


if TEP.get("pathway"):

    rule tep_build_on:
        input:
            network=TEP["pathway"]["brownfield"],
            solved=tep_previous(TEP["solved"]),
            reduced=tep_previous(TEP["reduced"]),
        output:
            TEP["network"],
        params:
            python=TEP_PYTHON,
        log:
            TEP["log"] + "_build_on.log",
        resources:
            mem_mb=TEP.get("mem_mb", 8000),
            runtime=10,
        run:
            if input.solved:
                shell(
                    "{params.python:q} -m pypsa_tepreduce build-on {input.solved:q} {input.network:q} "
                    "--reduced {input.reduced:q} -o {output:q} > {log:q} 2>&1"
                )
            else:  # the first horizon inherits nothing
                shutil.copyfile(input.network, output[0])


def tep_cases(wildcards):
    """One case for each combination of the study's years, futures and weather."""
    study = TEP["study"]
    axes = {"year": study["years"], "future": study.get("futures", [""]), "weather": study.get("weather", [""])}
    cases = [dict(zip(axes, values)) for values in itertools.product(*axes.values())]
    return [case | {"network": study["networks"].format(**dict(wildcards.items()), **case)} for case in cases]


def tep_study_options(wildcards):
    return json.dumps(json.loads(tep_options(wildcards)) | TEP["study"].get("options", {}))


if TEP.get("study"):

    localrules:
        tep_study_cases,

    rule tep_study_cases:
        output:
            TEP["study"]["report"] + ".cases.csv",
        params:
            cases=tep_cases,
        run:
            folder = os.path.dirname(output[0]) or "."
            with open(output[0], "w", newline="", encoding="utf-8") as file:
                table = csv.DictWriter(file, list(params.cases[0]))
                table.writeheader()
                table.writerows(case | {"network": os.path.relpath(case["network"], folder)} for case in params.cases)

    rule tep_study:
        input:
            network=TEP["study"]["report"] + ".cases.csv",
            networks=lambda wildcards: [case["network"] for case in tep_cases(wildcards)],
            files=TEP_FILES,
        output:
            TEP["study"]["report"],
        params:
            command="study",
            options=tep_study_options,
            python=TEP_PYTHON,
        log:
            TEP["study"]["report"] + ".log",
        threads: TEP.get("threads", 2)
        resources:
            mem_mb=TEP.get("mem_mb", 8000),
            runtime=TEP.get("runtime", 60),
        shell:
            TEP_COMMAND
