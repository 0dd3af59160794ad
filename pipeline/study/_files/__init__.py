"""Reading what users save: study files, tables and nets."""
