// tsx's own `--import` entry leaves workers out.
import assert from 'node:assert'
import { isMainThread } from 'node:worker_threads'
import { register } from 'tsx/esm/api'

assert(!isMainThread, 'the tests were to run in a worker')
register()
