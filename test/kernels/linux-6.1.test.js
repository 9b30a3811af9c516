import { runOnKernel } from '../support/guest.js'

runOnKernel('6.1')
