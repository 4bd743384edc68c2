// Windows's own headers, without the macros that take ordinary names.
#pragma once

#ifndef NOMINMAX
#define NOMINMAX
#endif
#define WIN32_LEAN_AND_MEAN
#define NOGDI
#include <windows.h>
// These need the first.
#include <psapi.h>

#undef near
#undef far
