require("./cases.cjs")(require("bun:test").test, require("memfsd/test"));
