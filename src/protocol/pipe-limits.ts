/** How much of a reply can be spliced to the device through a pipe. */

/** The most that a process without privileges may ask for. */
export const PIPE_SIZE: number = 1 << 20;

/** The longest reply that fits: each page takes a slot of the pipe, and so does the header. */
export const MAX_SPLICE: number = PIPE_SIZE - 4096;
