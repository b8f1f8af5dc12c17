"""The analyses, which turn an experiment's runs into tables, descriptions of charts, and conclusions.

Nothing here draws or writes a file; `ksatlab.report` does that. A module imports only from those after it:

    evaluate         Runs the analyses of an experiment and chooses its finding.
    registry         Lists the analyses that a study can name.
    analyses/        Holds one module for each of those analyses, with its tables, charts and sentences.
    measures         Gives the means of the user's measures.
    tuning           Shows the candidates of each tuning race.
    unfinished       Shows what the partly done runs have reached.
    caveats          Points out what any finding must, such as violated hard clauses and clocks that differ.
    growth_text      Puts a fit against N into words.
    ranking_text     Puts the ranking into sentences.
    ranking          Ranks the settings, for `comparison`, `sweep` and `best_energy` alike.
    summary          Computes the tables that every experiment gets.
    linearity        Measures how the steps grow with N.
    crossings        Finds and resamples the density at which half of the runs succeed.
    interface        Says what an analysis must provide. Read it first if you are adding one.
    finding          Holds a finding's sentence, table and notes.
    scores           Computes the score of the MaxSAT Evaluation.
    chart            Describes a figure without drawing it.
    formatting       Formats cells, numbers and estimates for sentences.
    setting_names    Names the settings in titles and legends.
    runs             Presents an experiment's runs as data frames.
    derived_columns  Adds the columns that the analyses share to those frames.
    column_names     Keeps a user's names apart from ours.
    grouping         Groups and selects rows without copying them.
    phases           Knows the phase transitions of uniform random K-SAT.
    estimators/      Holds the statistics. They take numbers, and know nothing of runs.

A *cell* is one solver setting on one ensemble, and a *curve* is a set of cells that differ in one quantity, such
as N. A *conclusion* is what an analysis infers from its tables. An experiment's *finding* is its headline.
"""
