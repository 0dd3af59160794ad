HOSTILE = [
    "<script>document.title='ran'</script>",
    "\"'><img src=x onerror=\"document.title='ran'\">",
    "=1+1",
    "$\\nothing^$",
    "_窓口\x07",
    "a,\r@b",
]
