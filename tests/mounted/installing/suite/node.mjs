import { test } from "node:test";
import { attach, canMount, mount } from "memfsd/test";
import cases from "./cases.cjs";

cases(test, { attach, canMount, mount });
