/** People for `asUser`, named for what they are to a file that OWNER made. No user id equals a group id. */
export const ROOT = { uid: 0, gid: 0 };
export const OWNER = { uid: 1001, gid: 2001 };
/** In OWNER's group by a supplementary group, which FUSE requests do not carry. */
export const MEMBER = { uid: 1002, gid: 2002, groups: [OWNER.gid] };
export const STRANGER = { uid: 1003, gid: 2003 };
