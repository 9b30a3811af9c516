/** Text files as people save them: UTF-8 with or without a byte-order mark, or UTF-16 of either byte order. */

function utf16Order(bytes: Buffer): 'le' | 'be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'le'
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'be'
  // Without a mark: our formats start with ASCII and hold no NUL, so a zero byte there is half a UTF-16 unit.
  if (bytes.length % 2 !== 0) return undefined
  if (bytes[0] !== 0 && bytes[1] === 0) return 'le'
  if (bytes[0] === 0 && bytes[1] !== 0) return 'be'
  return undefined
}

/** The same text as UTF-8 without a mark. Bytes in any other encoding pass through untouched. */
export function toUtf8(bytes: Buffer): Buffer {
  const order = utf16Order(bytes)
  if (order !== undefined) {
    const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)))
    bytes = Buffer.from((order === 'be' ? units.swap16() : units).toString('utf16le'))
  }
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? bytes.subarray(3) : bytes
}
