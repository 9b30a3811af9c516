import { Type, type Static, type TSchema } from 'typebox'
import { named, OneOf } from './common.js'
import { PROBLEM_EXAMPLES } from './examples.js'

export const ERRORS = {
  INVALID_REQUEST: { status: 400, title: 'The request is not valid' },
  UNAUTHENTICATED: { status: 401, title: 'A valid bearer token is needed' },
  FORBIDDEN_PATH: { status: 403, title: 'The path is outside what the service may use' },
  FORBIDDEN_TYPE: { status: 403, title: 'The filesystem type is not allowed' },
  FORBIDDEN_OPTION: { status: 403, title: 'The flag or option is not allowed' },
  READ_ONLY_TOKEN: { status: 403, title: 'The token may only read' },
  MOUNT_NOT_FOUND: { status: 404, title: 'No such mount' },
  PROCESS_NOT_FOUND: { status: 404, title: 'No such process' },
  ROUTE_NOT_FOUND: { status: 404, title: 'No such route' },
  ALREADY_MOUNTED: { status: 409, title: 'Something is already mounted there' },
  BUSY: { status: 409, title: 'In use' },
  COVERED: { status: 409, title: 'Another mount hides this one' },
  TOO_MANY_MOUNTS: { status: 409, title: 'The limit on mounts is reached' },
  TOO_LARGE: { status: 413, title: 'The request is too large' },
  UNSUPPORTED_MEDIA_TYPE: { status: 415, title: 'The Content-Type is not supported' },
  SOURCE_NOT_FOUND: { status: 422, title: 'The source does not exist' },
  TARGET_NOT_FOUND: { status: 422, title: 'The target does not exist' },
  KERNEL_REFUSED: { status: 422, title: 'The kernel refused' },
  INTERNAL_ERROR: { status: 500, title: 'A fault in the service' },
  NOT_SUPPORTED: { status: 501, title: 'This kernel cannot do that' },
  OVERLOADED: { status: 503, title: 'Too much work is waiting' },
  NOT_READY: { status: 503, title: 'The mounts of the fstab are not in place yet' },
  SHUTTING_DOWN: { status: 503, title: 'The service is stopping' },
  DEADLINE_EXCEEDED: { status: 504, title: 'The operation did not finish in time' },
} as const

export type ErrorCode = keyof typeof ERRORS

const Holder = Type.Object({ pid: Type.Integer(), command: Type.String() })
export type Holder = Static<typeof Holder>

const Difference = Type.Object({ field: Type.String(), wanted: Type.String(), found: Type.String() })
export type Difference = Static<typeof Difference>

export const Problem = named('Problem', Type.Object({
  status: Type.Integer(),
  title: Type.String(),
  detail: Type.String({ description: "This case's cause, in words." }),
  code: OneOf(Object.keys(ERRORS) as ErrorCode[], 'The kind of failure, for programs.'),
  errno: Type.Optional(Type.String({ description: "The kernel's error, such as `EBUSY`." })),
  hint: Type.Optional(Type.String({ description: 'What to try.' })),
  kernelMessages: Type.Optional(Type.Array(Type.String(), { description: "The filesystem's own words." })),
  index: Type.Optional(Type.Integer({ description: 'The mount of a batch that failed, counted from 0.' })),
  mountedId: Type.Optional(Type.String({ description: 'ALREADY_MOUNTED: the id of what is there.' })),
  differences: Type.Optional(Type.Array(Difference, { description: 'ALREADY_MOUNTED: how it differs from the request.' })),
  submounts: Type.Optional(Type.Array(Type.String(), { description: 'BUSY: targets of mounts beneath this one.' })),
  holders: Type.Optional(Type.Array(Holder, { description: 'BUSY: visible processes that use the mount.' })),
  remaining: Type.Optional(Type.Array(Type.String(), { description: 'Targets that a recursive unmount left when it stopped.' })),
}, { description: 'An error, as in RFC 9457.' }))
export type Problem = Static<typeof Problem>

/** The `response` entries of a route's schema for these errors, grouped by status. */
export function problems(...codes: ErrorCode[]): Record<number, TSchema> {
  const statuses = new Set(codes.map((code) => ERRORS[code].status))
  return Object.fromEntries([...statuses].map((status) => {
    const alike = (Object.keys(ERRORS) as ErrorCode[]).filter((code) => codes.includes(code) && ERRORS[code].status === status)
    const [example] = alike.map((code) => ({ ...ERRORS[code], detail: `${ERRORS[code].title}.`, code, ...PROBLEM_EXAMPLES[code] }))
    return [status, {
      description: alike.map((code) => `\`${code}\`: ${ERRORS[code].title}.`).join(' '),
      content: { 'application/problem+json': { schema: Problem, example } },
    }]
  }))
}

/** What any route with a token can answer. */
export const REQUEST_ERRORS: ErrorCode[] = ['INVALID_REQUEST', 'UNAUTHENTICATED', 'SHUTTING_DOWN']
/** What any route that asks the kernel can answer. */
export const READ_ERRORS: ErrorCode[] = [...REQUEST_ERRORS, 'OVERLOADED', 'DEADLINE_EXCEEDED']
export const WRITE_ERRORS: ErrorCode[] = [
  ...READ_ERRORS, 'READ_ONLY_TOKEN', 'FORBIDDEN_PATH', 'MOUNT_NOT_FOUND', 'TOO_LARGE', 'UNSUPPORTED_MEDIA_TYPE', 'KERNEL_REFUSED',
]
export const MOUNTING_ERRORS: ErrorCode[] = [
  ...WRITE_ERRORS, 'FORBIDDEN_TYPE', 'FORBIDDEN_OPTION', 'BUSY', 'TOO_MANY_MOUNTS', 'SOURCE_NOT_FOUND', 'NOT_SUPPORTED',
]
