import { runOnKernel } from '../support/guest.js'

runOnKernel('6.12')
