"""Tables of numbers, as analysers, simulators and spreadsheets write them.

A file becomes lines (`readers.text`, `workbook`), then blocks of numbers (`cells`, `layout`, `blocks`), then
a table whose columns have a meaning (`headers`, `channel_names`, `columns`, `instruments`, `tables`,
`datasets`), then frequencies and channels (`pairing`, `axis`, `channels`).
"""
