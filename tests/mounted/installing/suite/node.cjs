require("./cases.cjs")(require("node:test").test, require("memfsd/test"));
