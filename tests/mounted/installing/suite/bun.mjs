import { test } from "bun:test";
import * as memfsd from "memfsd/test";
import cases from "./cases.cjs";

cases(test, memfsd);
