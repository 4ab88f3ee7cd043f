# Stand-ins for the parts of Slicer's CMake package that the extension uses. They take the same keywords as the
# real macros, and install each file at its path relative to the calling CMakeLists.txt, as those do.
set(BUILD_TESTING ON)
enable_testing()
set(Slicer_USE_FILE "${CMAKE_CURRENT_LIST_DIR}/Check.cmake")
set(Slicer_EXTENSION_GENERATE_CONFIG "${Slicer_USE_FILE}")
set(Slicer_EXTENSION_CPACK "${Slicer_USE_FILE}")

macro(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(MODULE "WITH_GENERIC_TESTS;WITH_SUBDIR;VERBOSE" "NAME" "SCRIPTS;RESOURCES" ${ARGN})
  if(MODULE_UNPARSED_ARGUMENTS OR NOT MODULE_NAME)
    message(FATAL_ERROR "Bad arguments: ${ARGN}")
  endif()
  foreach(file ${MODULE_SCRIPTS} ${MODULE_RESOURCES})
    get_filename_component(folder "${file}" DIRECTORY)
    install(FILES "${CMAKE_CURRENT_SOURCE_DIR}/${file}" DESTINATION "qt-scripted-modules/${folder}")
  endforeach()
endmacro()

macro(slicer_add_python_unittest)
  cmake_parse_arguments(TEST "" "TESTNAME_PREFIX;SCRIPT" "SLICER_ARGS" ${ARGN})
  get_filename_component(name "${TEST_SCRIPT}" NAME_WE)
  add_test(NAME "py_${name}" COMMAND Slicer --testing "${CMAKE_CURRENT_SOURCE_DIR}/${TEST_SCRIPT}")
endmacro()
