import { Type, type Static } from 'typebox'
import { named, NullableString } from './common.js'

export const Container = named('Container', Type.Object({
  id: Type.String({ description: "The runtime's id, or `pid:N` where the cgroup shows none." }),
  pid: Type.Integer({ description: "Its oldest process, in the service's PID namespace." }),
  command: Type.String(),
  podUid: NullableString('The uid of its Kubernetes pod, where the cgroup shows one.'),
}, { description: 'A mount namespace other than the service\'s and that of process 1.' }))
export type Container = Static<typeof Container>

export const ContainerList = named('ContainerList', Type.Object({ containers: Type.Array(Container) }))
